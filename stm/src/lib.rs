//! The transactional memory engine of tvar.
