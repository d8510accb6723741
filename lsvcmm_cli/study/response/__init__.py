"""From counts to the response: ranks, filters, depth, sizes and log-ratios."""
