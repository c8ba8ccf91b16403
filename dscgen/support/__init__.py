"""What every stage needs: errors, the cache, files, memory limits and the communicator."""
