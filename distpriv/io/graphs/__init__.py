"""Networks as input: tables of edges, and GraphML.

Start at `reading`. `graphml_parser` parses the XML, and `streets` finds the map in a street
network. GraphML is written by the public `distpriv.io.graphml`.
"""
