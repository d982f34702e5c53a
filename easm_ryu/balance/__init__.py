"""The paper and the other strategies: snapshot in, triplets out."""
