package demo

import "github.com/tidwall/gjson"

func command(commandType string, payload object) object {
	return object{"command_type": commandType, "payload": payload}
}

func createNode(entityType, key, value string) object {
	return command("create_node", object{"entity_type": entityType, "properties": object{key: value}})
}

func createEdge(source, edgeType, target string) object {
	return command("create_edge", object{"source_id": source, "edge_type": edgeType, "target_id": target})
}

// addNote appends to the notes of a node that was read earlier. It overwrites the property, so it sends the version
// that was read.
func addNote(node gjson.Result, note string) object {
	if earlier := node.Get("properties.notes").Str; earlier != "" {
		note = earlier + "; " + note
	}
	id := node.Get("id").Str
	update := command("update_node", object{"id": id, "properties": object{"notes": note}})
	return with(update, "expected_versions", object{id: node.Get("version").Int()})
}

// reportSighting adds a tag and increments the sightings. Both changes commute with other writes, so it needs no
// version.
func reportSighting(id, tag string, sightings int) object {
	return command("update_node", object{
		"id": id, "add_to_set": object{"tags": []string{tag}}, "increment": object{"sightings": sightings},
	})
}

func batch(operations ...object) object {
	return command("batch_mutation", object{"operations": operations})
}

// with adds one argument to a command.
func with(command object, name string, value any) object {
	command[name] = value
	return command
}
