"""The `easm` command."""
