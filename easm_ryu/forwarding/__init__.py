"""Link discovery, hosts, paths and flow rules. No socket, no clock."""
