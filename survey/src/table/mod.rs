//! Tables as people save them: rows and fields, column names, and the values in the cells.

pub(crate) mod aligned;
mod drawing;
pub(crate) mod header;
pub(crate) mod rows;
pub(crate) mod time;
pub(crate) mod value;
