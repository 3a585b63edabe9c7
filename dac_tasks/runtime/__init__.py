"""What a process has of its machine: threads, folders, Java and Spark. Any part of DAC may import it."""
