"""Arguments in, one library call, message out."""
