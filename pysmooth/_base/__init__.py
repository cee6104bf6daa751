"""What every layer uses: errors, limits, argument checks, normal helpers, parallel work."""
