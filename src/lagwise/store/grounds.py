from lagwise.store.explanations import Explanation as Grounds  # MOVED

__all__ = ["Grounds"]  # HANDOFF
