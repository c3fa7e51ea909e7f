"""All that exists only for earlier releases."""
