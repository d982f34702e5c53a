"""The bundled topologies."""
