"""What users' apps are shown and where their writes go, as independent copies or as replicas."""
