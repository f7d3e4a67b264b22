"""GIS layers: GeoJSON, GeoPackage, shapefiles and GeoParquet.

`detection` recognises them without the extra "gis". Start at `reading`, which gives a table with a
geometry. `writing` exports a solution.
"""
