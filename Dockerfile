# MinIO no longer publishes images. This is conda-forge's build, which the tests run too.
FROM mambaorg/micromamba:2 AS s3-server
USER root
RUN micromamba install --yes --name base --override-channels --channel conda-forge \
    curl minio-server=2025.01.20.14.49.07
ENV PATH=/opt/conda/bin:$PATH

# One image for Airflow and for Spark's master and workers, so that their Python and Spark versions agree.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

# Spark needs the id to have a name.
ARG DAC_UID=1000
# Without --no-log-init, a large id makes lastlog a sparse file that the image's layer holds in full.
RUN useradd --no-log-init --create-home --non-unique --uid "${DAC_UID}" dac \
    && install --directory --owner dac /var/lib/airflow

COPY --chown=dac . /opt/dac
RUN pip install --no-cache-dir --constraint /opt/dac/constraints.txt --editable '/opt/dac[postgres,delta,iceberg,mlflow]'
USER dac
RUN dac warm-up
WORKDIR /home/dac
