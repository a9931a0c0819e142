"""Live traces: marked packets through the installed rules, caught by rules that last only as long as the trace."""
