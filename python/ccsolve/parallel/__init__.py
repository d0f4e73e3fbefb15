"""Where jobs run: threads, worker processes and executors."""
