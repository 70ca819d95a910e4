//! The checker of lists and registers.
//!
//! `append` and `register` infer a `graph` of dependencies, in which `cycles` looks for cycles. `deduction` tries both
//! orders of the writes that this leaves unordered, and `visibility` decides the models below snapshot isolation. All
//! produce `evidence`, which `recheck` verifies, `explain` tells, and `witness` cuts down to a history of its own.

mod account;
mod append;
mod checker;
mod cycles;
mod datatype;
mod deduction;
mod due;
mod evidence;
mod explain;
mod graph;
mod grouping;
mod ids;
mod orders;
mod parts;
mod recheck;
mod register;
mod search;
mod txns;
mod visibility;
mod witness;
mod writes;

pub(crate) use self::datatype::Datatype;
