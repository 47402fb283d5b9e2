"""What single failures would cost a plan, and the channels that give its traffic a way around them."""
