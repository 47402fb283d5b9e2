"""Other tools' topology exports, and users' tables, as scenarios.

`reading` detects each file's format, and a module in `formats` or `tables` adds the file to one
`Topology`. `building` then chooses what to keep and fills in what no file says. Every step records what
it drops, assumes or doubts in the topology's `Summary`.
"""
