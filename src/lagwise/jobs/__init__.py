"""What a project does, as plain functions. They need no Prefect."""
