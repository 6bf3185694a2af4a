"""What a careful statistician would say first."""
