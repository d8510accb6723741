name: lsvcmm_fit
description: Fit one shard of the features of a longitudinal microbiome study
keywords: [microbiome, longitudinal, differential abundance]
tools:
  - lsvcmm:
      description: Finds which taxa differ between groups, when, and by how much
      licence: [MIT]
input:
  - - meta: { type: map, description: "The study, such as [id: 'mice']" }
    - table: { type: file, description: The feature table }
    - metadata: { type: file, description: The sample sheet }
    - settings: { type: file, description: The formula and other options, pattern: "*.toml" }
    - taxonomy: { type: file, description: "A taxonomy, or []" }
    - shard: { type: integer, description: "This shard's number, from 1" }
    - shards: { type: integer, description: The number of shards }
output:
  - shard:
      - meta: { type: map, description: The study }
      - "shard_${shard}": { type: directory, description: The shard's results }
  - versions:
      - versions.yml: { type: file, description: Software versions }
