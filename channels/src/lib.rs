//! Transactional queues, channels and collections.

#![forbid(unsafe_code)]
