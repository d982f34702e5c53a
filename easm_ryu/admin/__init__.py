"""What the operator's commands do: scaffolding, certificates, membership and the API client."""
