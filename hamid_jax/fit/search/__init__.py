"""The one search: rounds of fits, the minima that they meet, and the verdict on those."""
