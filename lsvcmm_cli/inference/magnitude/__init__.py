"""When and by how much a feature differs, and the samples' sizes that it is measured against."""
