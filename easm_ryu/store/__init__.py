"""What outlives a process: the state file, etcd, and the credentials."""
