name: lsvcmm_merge
description: Join the shards of one study, and compute q-values and findings over all its features
keywords:
  - microbiome
  - longitudinal
  - differential abundance
tools:
  - lsvcmm:
      description: Finds which taxa differ between groups, when, and by how much
      doi: no DOI available
      licence: ["MIT"]
      identifier: ""
input:
  - - meta:
        type: map
        description: "The study, such as [id: 'mice']"
    - shards:
        type: directory
        description: The results of every shard
output:
  tables:
    - - meta:
          type: map
          description: "The study, such as [id: 'mice']"
      - "*.tsv":
          type: file
          description: The result tables, with findings.tsv
          pattern: "*.tsv"
          ontologies:
            - edam: http://edamontology.org/format_3475 # TSV
  record:
    - - meta:
          type: map
          description: "The study, such as [id: 'mice']"
      - "*run.json":
          type: file
          description: Settings, versions, checksums and warnings
          pattern: "*run.json"
          ontologies:
            - edam: http://edamontology.org/format_3464 # JSON
      - "*values.npz":
          type: file
          description: The transformed values, for figures
          pattern: "*values.npz"
          ontologies: []
  report:
    - - meta:
          type: map
          description: "The study, such as [id: 'mice']"
      - "*report.html":
          type: file
          description: The report, with --report in ext.args
          pattern: "*report.html"
          ontologies:
            - edam: http://edamontology.org/format_2331 # HTML
  versions:
    - versions.yml:
        type: file
        description: Software versions
        pattern: "versions.yml"
        ontologies:
          - edam: http://edamontology.org/format_3750 # YAML
topics:
  versions:
    - versions.yml:
        type: file
        description: Software versions
        pattern: "versions.yml"
        ontologies:
          - edam: http://edamontology.org/format_3750 # YAML
authors: []
maintainers: []
