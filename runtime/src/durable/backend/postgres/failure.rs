//! How a request to the server fails.

use std::error::Error as _;
use std::io;
use std::time::Duration;

use tokio_postgres::error::SqlState;

use crate::durable::error::Error;
use crate::durable::error::ErrorKind::Unavailable;

pub(crate) async fn within<T, E>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, Failure>
where
    Failure: From<E>,
{
    let silence = |_| Unavailable.because(format!("no answer in {:.1} s", limit.as_secs_f64()));
    Ok(tokio::time::timeout(limit, work)
        .await
        .map_err(|elapsed| Failure::Other(silence(elapsed)))??)
}

/// What `?` makes of any error here, which the public type must not name.
pub(crate) enum Failure {
    Sql(tokio_postgres::Error),
    Other(Error),
}

impl Failure {
    pub fn is(&self, state: &SqlState) -> bool {
        matches!(self, Self::Sql(error) if error.code() == Some(state))
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Sql(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Other(Unavailable.because(error))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Other(error) => error,
            // The message alone: a server's details may quote the users' values.
            Failure::Sql(error) => match (error.as_db_error(), error.source()) {
                (Some(refusal), _) => Unavailable.because(refusal.message()),
                (None, Some(cause)) => Unavailable.because(format!("{error}: {cause}")),
                (None, None) => Unavailable.because(error),
            },
        }
    }
}
