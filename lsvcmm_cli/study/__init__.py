"""From a feature table and metadata to arrays: matching, filters, transform, time and formula."""
