"""What each operation means, in plain torch. They trust their arguments: stages and metrics check them."""
