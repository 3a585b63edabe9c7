# Airflow on PostgreSQL, an S3 server, and a Spark master with two workers. See docs/airflow.md.

x-dac: &dac
  image: dac
  build:
    context: .
    args:
      DAC_UID: ${DAC_UID:-1000}
  init: true
  restart: unless-stopped

x-airflow-environment: &airflow-environment
  AIRFLOW_HOME: /var/lib/airflow
  AIRFLOW__API__BASE_URL: http://127.0.0.1:8080
  AIRFLOW__API__HOST: airflow-api-server
  AIRFLOW__API__PORT: "8080"
  AIRFLOW__CORE__DAGS_FOLDER: /opt/dac/dags
  AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://airflow-api-server:8080/execution/
  AIRFLOW__CORE__EXECUTOR: LocalExecutor
  AIRFLOW__CORE__LOAD_EXAMPLES: "False"
  AIRFLOW__CORE__PARALLELISM: "4"
  AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS: admin:admin # a name and a role
  AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL: "300"
  AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg://dac:${POSTGRES_PASSWORD:?set it in .env}@database:5432/postgres
  AIRFLOW_CONN_SPARK_DEFAULT: '{"conn_type": "spark", "host": "spark://spark-master:7077"}'
  # The workers are given none of this: each job brings its own access.
  AWS_ACCESS_KEY_ID: dac
  AWS_EC2_METADATA_DISABLED: "true"
  AWS_ENDPOINT_URL: http://s3-server:9000
  AWS_REGION: us-east-1
  AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?set it in .env}
  DAC_FIRST_DAY: ${DAC_FIRST_DAY:-}
  DAC_INPUT: s3://dac/days
  DAC_OUTPUT: s3://dac/output
  DAC_SCHEDULE: ${DAC_SCHEDULE:-}
  SPARK_LOCAL_IP: airflow-scheduler # where the drivers run

x-health: &health
  interval: 15s
  timeout: 30s
  retries: 8
  start_period: 60s

x-airflow: &airflow
  <<: *dac
  environment: *airflow-environment
  volumes:
    - airflow:/var/lib/airflow # logs, and the keys and the password that Airflow generates
  depends_on:
    airflow-init:
      condition: service_completed_successfully
    s3-server:
      condition: service_healthy

x-spark-worker: &spark-worker
  <<: *dac
  depends_on:
    spark-master:
      condition: service_healthy

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_DB: postgres
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      POSTGRES_USER: dac
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, dac]

  s3-server:
    image: dac-s3-server
    build:
      context: .
      target: s3-server
    restart: unless-stopped
    # A folder there is a bucket.
    command: [sh, -c, mkdir -p /var/lib/s3/dac && exec minio server --address s3-server:9000 /var/lib/s3]
    environment:
      MINIO_BROWSER: "off"
      MINIO_ROOT_PASSWORD: ${S3_PASSWORD:?set it in .env}
      MINIO_ROOT_USER: dac
      MINIO_UPDATE: "off"
    volumes:
      - s3:/var/lib/s3
    ports:
      - 127.0.0.1:9000:9000
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://s3-server:9000/minio/health/cluster"]

  airflow-init:
    <<: *airflow
    restart: "no"
    command: [sh, -c, airflow db migrate && airflow pools set dac_spark 1 "Spark JVMs that DAC may run at once"]
    depends_on:
      database:
        condition: service_healthy

  airflow-api-server:
    <<: *airflow
    command: [airflow, api-server]
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://airflow-api-server:8080/api/v2/version"]

  airflow-dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *health
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  airflow-scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    healthcheck:
      <<: *health
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  spark-master:
    <<: *dac
    command: [spark-class, org.apache.spark.deploy.master.Master, --host, spark-master, --port, "7077", --webui-port, "8090"]
    environment:
      SPARK_LOCAL_IP: spark-master
      SPARK_MASTER_OPTS: -Dspark.master.rest.enabled=false
    ports:
      - 127.0.0.1:8090:8090
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://spark-master:8090/json/"]

  spark-worker-1:
    <<: *spark-worker
    command: [spark-class, org.apache.spark.deploy.worker.Worker, --webui-port, "8091", "spark://spark-master:7077"]
    environment: &worker-environment
      SPARK_LOCAL_IP: spark-worker-1
      SPARK_WORKER_CORES: ${SPARK_WORKER_CORES:-1}
      SPARK_WORKER_DIR: /home/dac/spark-worker-1
      SPARK_WORKER_MEMORY: 2g
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://spark-worker-1:8091/json/"]

  spark-worker-2:
    <<: *spark-worker
    command: [spark-class, org.apache.spark.deploy.worker.Worker, --webui-port, "8092", "spark://spark-master:7077"]
    environment:
      <<: *worker-environment
      SPARK_LOCAL_IP: spark-worker-2
      SPARK_WORKER_DIR: /home/dac/spark-worker-2
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://spark-worker-2:8092/json/"]

volumes:
  airflow:
  database:
  s3:
