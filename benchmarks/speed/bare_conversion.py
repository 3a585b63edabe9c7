"""Spark's own CSV to Parquet, with no checks. Usage: spark-submit bare_conversion.py INPUT OUTPUT"""

import sys

from pyspark.sql import SparkSession

if __name__ == "__main__":
    fields = ["label int", *(f"I{n} long" for n in range(1, 14)), *(f"C{n} string" for n in range(1, 27))]
    spark = SparkSession.builder.getOrCreate()
    spark.read.csv(sys.argv[1], ", ".join(fields), sep="\t").write.mode("overwrite").parquet(sys.argv[2])
    spark.stop()
