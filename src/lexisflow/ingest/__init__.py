"""From the files of a register to clean Parquet shards by person."""
