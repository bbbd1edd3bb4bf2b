"""From a statistic and its draws to p-values, p-curves and confidence sets."""
