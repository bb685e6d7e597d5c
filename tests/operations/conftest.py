from support.servers import mlflow_template, prefect_server, workspace  # noqa: F401
