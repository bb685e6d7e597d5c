# One image serves as Prefect server, MLflow server and worker, so their versions always agree.
FROM python:3.11-slim AS build
ARG EXTRAS=postgres,dask
RUN python -m venv /opt/lagwise
COPY . /src
# From a wheel that stays in the image: a registered model requires Lagwise from where it came.
RUN /opt/lagwise/bin/pip wheel --no-cache-dir --no-deps --wheel-dir /opt/lagwise/wheel /src \
    && /opt/lagwise/bin/pip install --no-cache-dir -c /src/constraints.txt \
        "$(echo /opt/lagwise/wheel/*.whl)[${EXTRAS}]"

FROM python:3.11-slim
COPY --from=build /opt/lagwise /opt/lagwise
# A named volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 lagwise \
    && install -d -o lagwise -g lagwise /workspace /artifacts /project /output \
    && install -d -o lagwise -g lagwise -m 700 /workspace/secrets
ENV PATH=/opt/lagwise/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    LAGWISE_HOME=/workspace \
    HF_HOME=/workspace/huggingface
USER 1000:1000
WORKDIR /project
CMD ["lagwise", "worker"]
