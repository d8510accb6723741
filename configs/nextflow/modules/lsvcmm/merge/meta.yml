name: lsvcmm_merge
description: Join the shards of one study, and compute q-values and intervals over all its features
keywords: [microbiome, longitudinal, differential abundance]
tools:
  - lsvcmm:
      description: Finds which taxa differ between groups, when, and by how much
      licence: [MIT]
input:
  - - meta: { type: map, description: "The study, such as [id: 'mice']" }
    - shards: { type: directory, description: The results of every shard }
output:
  - tables:
      - meta: { type: map, description: The study }
      - "*.tsv": { type: file, description: The six result tables }
  - record:
      - meta: { type: map, description: The study }
      - "*run.json": { type: file, description: "Settings, versions, checksums and warnings" }
      - "*values.npz": { type: file, description: "The transformed values, for figures" }
  - report:
      - meta: { type: map, description: The study }
      - "*report.html": { type: file, description: "The report, with --report in ext.args" }
  - versions:
      - versions.yml: { type: file, description: Software versions }
