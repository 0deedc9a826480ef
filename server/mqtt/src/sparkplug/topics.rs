//! The topics of one edge node.

const NAMESPACE: &str = "spBv1.0";

#[derive(Clone)]
pub struct Topics {
    pub group: String,
    pub node: String,
}

impl Topics {
    pub fn of_node(&self, verb: &str) -> String {
        format!("{NAMESPACE}/{}/{verb}/{}", self.group, self.node)
    }

    pub fn of_device(&self, verb: &str, device: &str) -> String {
        format!("{}/{device}", self.of_node(verb))
    }

    pub fn state(host: &str) -> String {
        format!("{NAMESPACE}/STATE/{host}")
    }
}
