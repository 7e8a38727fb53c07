"""Pictures of results. matplotlib takes half a second to load, so import these on use."""
