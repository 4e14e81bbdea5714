"""Small tools that know nothing of extremes."""
