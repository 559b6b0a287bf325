"""The watches topic, in which watches and the scan keep their state across restarts."""
