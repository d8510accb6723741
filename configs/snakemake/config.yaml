# Paths are relative to the folder that Snakemake runs in. With none of the four inputs, the simulated example is run.
table: ""
metadata: ""  # may stay empty if the table carries its own
settings: ""  # a TOML file with the formula and any other option of `lsvcmm fit`
taxonomy: ""  # optional
outdir: lsvcmm_results
shards: 4
threads: 2    # for each shard
mem_mb: 4000
runtime: 120  # minutes
