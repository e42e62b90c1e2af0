package server

import "github.com/dsm-cluster/dsm/httpapi"

// monitorRoutes serves metrics and the console.
func monitorRoutes(p *parts) []httpapi.Route {
	return nil
}
