"""What must hold at all times in a fault run, judged from radios, tables, messages and the log."""
