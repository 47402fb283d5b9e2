"""Tables that people keep: CSV files and workbooks of nodes, links and demands."""
