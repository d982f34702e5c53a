# A regular package, because a dependency of Ryu installs one called `tests` too.
