"""Messages between processes of one machine, over loopback sockets. Every wait sleeps."""
