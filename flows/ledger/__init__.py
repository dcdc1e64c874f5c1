"""What is current, what a job starts from, and results to rows and back."""

from flows.ledger.current import Ledger, Ticket
from flows.ledger.jobs import choose_methods

__all__ = ["Ledger", "Ticket", "choose_methods"]
