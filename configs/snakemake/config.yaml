# Paths are relative to the folder that Snakemake runs in.
table: example_data/otu.biom
metadata: example_data/meta.tsv
settings: configs/example.toml  # the formula and any other option of `lsvcmm fit`
taxonomy: ""                    # optional
outdir: lsvcmm_results
shards: 4
threads: 2                      # for each shard
mem_mb: 4000
runtime: 120                    # minutes
