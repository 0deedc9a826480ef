//! Names every public Rust item of release 609a8da, with its signature, fields, variants and traits, and
//! stops compiling when one of them changes. Nothing here runs.
//!
//! It is generated from that release and is never edited: an error here is mended in the crate that changed.
//! New items, trait methods with a default, and fields of a struct that already has private ones all pass.

// Only a test build has the dependencies, so `testkit` and tokio's `test-util` stay out of the binary.
#![cfg(test)]
#![allow(dead_code, unused_imports, clippy::all)]

use std::marker::PhantomData;

/// Comparing types through `PhantomData` rules out coercions.
fn type_of<T: ?Sized>(_: &T) -> PhantomData<T> {
    PhantomData
}

fn send<T: Send>(value: T) -> T {
    value
}

macro_rules! constant {
    ($name:path => $type:ty) => {
        const _: fn() = || {
            let _: crate::PhantomData<$type> = crate::type_of(&const { $name });
        };
    };
}

macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            fn implements<T: ?Sized + $($bounds)+>() {}
            let _ = implements::<$type>;
        };
    };
}

/// The public fields of a struct that also has private ones.
macro_rules! some_fields {
    ($name:path => $($field:tt: $type:ty),*) => {
        const _: fn($name) = |value| {
            $(let _: crate::PhantomData<$type> = crate::type_of(&value.$field);)*
        };
    };
}

/// The fields of a struct that has no others.
macro_rules! all_fields {
    ($name:path => $($field:ident: $type:ty),*) => {
        some_fields! { $name => $($field: $type),* }
        const _: fn($name) -> $name = |value| {
            type Struct = $name;
            Struct { $($field: value.$field),* }
        };
    };
}

macro_rules! wildcard {
    ($type:ty) => {
        _
    };
}

/// The variants of an enum that has no others.
macro_rules! variants {
    ($name:path => $($variant:ident $(($($item:ty),*))? $({ $($field:ident: $type:ty),* })?),*) => {
        const _: fn(&$name) = |value| {
            type Enum = $name;
            match value {
                $(Enum::$variant $(($(wildcard!($item)),*))? $({ $($field),* })? => {
                    $(let _: fn($($item),*) -> Enum = Enum::$variant;)?
                    $($(let _: crate::PhantomData<$type> = crate::type_of($field);)*)?
                })*
            }
        };
    };
}

mod c571s;
mod core;
mod line;
mod modbus;
mod nodeset;
mod server;
mod sikonetz5;
mod vpv;
