"""From the sample sheet's cells to typed columns, times and the samples used."""
