//! The HTTP routes. Any process takes any request.

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tvar::cluster::{Actor, Addr, Cluster, Error};
use tvar_http::{Failure, JsonBody, Name};

use crate::actors::{Customer, Total, Units};

pub fn router(cluster: Cluster) -> Router {
    Router::new()
        .route("/usage", get(show_total).post(report))
        .route("/usage/{customer}", get(show_customer))
        .with_state(cluster)
}

/// The fields are `Value`s so that an error can name the field and what it should hold.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Report {
    id: Value,
    customer: Value,
    units: Value,
}

#[derive(Serialize)]
struct Usage {
    units: Units,
}

async fn report(
    State(cluster): State<Cluster>,
    JsonBody(report): JsonBody<Report>,
) -> Result<Json<Value>, Failure> {
    let id = tvar_http::id("id", &report.id)?;
    let customer = tvar_http::name("customer", report.customer.as_str())?;
    let units = tvar_http::integer("units", &report.units, 0..=i64::MAX)?.unsigned_abs();
    cluster.send(&Customer::at(customer), units.into()).id(&id).await.map_err(unavailable)?;
    Ok(Json(json!({ "id": id })))
}

async fn show_customer(
    State(cluster): State<Cluster>,
    Name(customer): Name,
) -> Result<Json<Usage>, Failure> {
    usage(&cluster, Customer::at(customer)).await
}

async fn show_total(State(cluster): State<Cluster>) -> Result<Json<Usage>, Failure> {
    usage(&cluster, Total::at(())).await
}

async fn usage(
    cluster: &Cluster,
    of: Addr<impl Actor<State = Units>>,
) -> Result<Json<Usage>, Failure> {
    let units = cluster.state(&of).await.map_err(unavailable)?;
    Ok(Json(Usage { units: units.unwrap_or(0) }))
}

fn unavailable(error: Error) -> Failure {
    Failure::new(StatusCode::SERVICE_UNAVAILABLE, error)
}
