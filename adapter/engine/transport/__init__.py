"""Messages between processes, over sockets. Every wait sleeps."""
