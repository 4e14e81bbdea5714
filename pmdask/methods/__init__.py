"""Turn each site's top values into levels. `registry` lists the methods that do so."""
